package transfer

import (
	"strconv"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// countNames stands for the scan of names that the format cannot hold.
func (ex *exporter) countNames() error {
	ex.node.Request.Command("DBSIZE")
	if err := ex.node.Send(); err != nil {
		return err
	}
	count, err := ex.node.Replies.Int()
	if err == nil {
		ex.cursor = ""
		ex.tally.LeftOut.Store(count)
	}
	return err
}

// dumpNames writes one page. If that breaks off, the next step writes all of it again.
func (ex *exporter) dumpNames() error {
	ex.node.Request.Command("NAME.DUMP", ex.cursor, "COUNT", strconv.Itoa(ex.perRequest))
	if err := ex.node.Send(); err != nil {
		return err
	}
	cursor, err := ex.readCursor()
	if code(err) == "TOOLARGE" && ex.perRequest > 1 {
		ex.perRequest = 1 // a single name is never refused
		return nil
	} else if err != nil {
		return err
	}
	values, err := ex.node.Replies.Array()
	if err != nil {
		return err
	} else if values%3 != 0 {
		return resp.ProtocolError("a name lacks its value or deadline")
	}
	var (
		e    core.Entry
		page extent
		size int64
	)
	defer func() { ex.tally.add(page) }()
	for range values / 3 {
		if err := ex.readEntry(&e); err != nil {
			return err
		}
		if ex.outErr = ex.out.WriteName(e); ex.outErr != nil {
			return ex.outErr
		}
		page.names, page.bytes, size = page.names+1, page.bytes+int64(len(e.Value)), size+int64(len(e.Name)+len(e.Value))
	}
	ex.cursor = cursor
	ex.adapt(ex.perRequest, size)
	return nil
}

// readEntry copies into the buffers of e, as each read ends the life of the one before.
func (ex *exporter) readEntry(e *core.Entry) error {
	for _, field := range []*[]byte{&e.Name, &e.Value} {
		text, _, err := ex.node.Replies.Bulk()
		if err != nil {
			return err
		}
		*field = append((*field)[:0], text...)
	}
	millis, err := ex.node.Replies.Int()
	e.Deadline = core.DeadlineAt(millis)
	return err
}
