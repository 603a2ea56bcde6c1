package trial

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/app/eval/internal/report"
)

// Fio is the baseline for the disk: it writes a new file in direct, synced pieces of 8 MiB, and reads it back.
type Fio struct{ Bytes int64 }

func (f Fio) run(ctx context.Context, lab *Lab) (report.Measures, error) {
	type direction struct {
		BytesPerSecond float64 `json:"bw_bytes"`
	}
	const block = 8 << 20
	result, err := decode[struct {
		Jobs [2]struct{ Read, Write direction }
	}](lab.command(ctx, "fio", "--output-format=json", "--filename=file", fmt.Sprint("--size=", (lab.scaled(f.Bytes)/block+1)*block),
		fmt.Sprint("--bs=", block), "--direct=1", "--name=write", "--rw=write", "--sync=dsync", "--name=read", "--stonewall", "--rw=read"))
	return report.Measures{LoadBytes: result.Jobs[0].Write.BytesPerSecond / 1e6, RecoveryBytes: result.Jobs[1].Read.BytesPerSecond / 1e6}, err
}
