package core

import (
	"bytes"
	"fmt"
)

// Slots is the number of slots that names hash to, as in Redis Cluster.
const Slots = 16384

// crcTables are those of CRC-16/XMODEM, for a byte that is followed by 0 to 3 others.
var crcTables = func() (tables [4][256]uint16) {
	for b := range 256 {
		crc := uint16(b) << 8
		for bit := range 32 {
			if crc = crc<<1 ^ 0x1021*(crc>>15); bit%8 == 7 {
				tables[bit/8][b] = crc
			}
		}
	}
	return tables
}()

// Slot returns a name's slot. If there is something between the name's first "{" and the
// next "}", only that counts. Names of one slot are always on one master.
func Slot(name []byte) int {
	if open := bytes.IndexByte(name, '{'); open >= 0 {
		if length := bytes.IndexByte(name[open+1:], '}'); length > 0 {
			name = name[open+1:][:length]
		}
	}
	var crc uint16
	for t := &crcTables; len(name) >= 4; name = name[4:] {
		crc = t[3][byte(crc>>8)^name[0]] ^ t[2][byte(crc)^name[1]] ^ t[1][name[2]] ^ t[0][name[3]]
	}
	for _, b := range name {
		crc = crc<<8 ^ crcTables[0][byte(crc>>8)^b]
	}
	return int(crc % Slots)
}

// SlotRange is the slots from First to Last.
type SlotRange struct {
	First int `json:"first"`
	Last  int `json:"last"`
}

// String returns both ends, joined by a hyphen.
func (r SlotRange) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }
