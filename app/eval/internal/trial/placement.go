package trial

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/app/eval/internal/report"
)

// Loss is what Placement measures.
var Loss = report.Metric{Key: "loss", Label: "Probability of a loss, %"}

// Placement is "ramkeep placement".
type Placement struct {
	Nodes int
	Flags []string
}

func (p Placement) run(ctx context.Context, lab *Lab) (report.Measures, error) {
	result, err := decode[struct {
		Probability float64 `json:"loss_probability"`
	}](lab.command(ctx, lab.ramkeep, append([]string{"placement", "--json", fmt.Sprint("--nodes=", p.Nodes)}, p.Flags...)...))
	return report.Measures{Loss: 100 * result.Probability}, err
}
