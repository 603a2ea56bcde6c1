package report

import (
	"bytes"
	"image/color"
	"os"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	width       = 660
	panelHeight = 170
	lineHeight  = 20
	// groupWidth is the share of the room between two points that their bars take.
	groupWidth = 0.8
)

// palette is Okabe and Ito's, which the colour-blind can tell apart.
var palette = []color.RGBA{{0, 114, 178, 255}, {230, 159, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {130, 130, 130, 255}}

func style(size vg.Length) text.Style {
	face := font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
	return text.Style{Color: color.Black, Font: face, Handler: plot.DefaultTextHandler, YAlign: text.YCenter}
}

// savePlot draws a panel for each metric: a bar for each median, with a line for its range.
func (r *Result) savePlot(path string) error {
	var series, points []string
	for _, c := range r.Cases {
		series, points = appendNew(series, c.Series), appendNew(points, c.At)
	}
	tiles := draw.Tiles{Cols: 1, PadTop: 2 * lineHeight, PadBottom: 4, PadLeft: 6, PadRight: 6, PadX: 14, PadY: 8}
	if len(points) <= 2 {
		tiles.Cols = min(len(r.Metrics), 3-(len(points)-1))
	}
	tiles.Rows = (len(r.Metrics) + tiles.Cols - 1) / tiles.Cols
	svg := vgsvg.New(width, tiles.PadTop+vg.Length(tiles.Rows*panelHeight))
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	drawHeading(canvas, r.Title, series)
	for i, metric := range r.Metrics {
		panel, err := r.panel(metric, series, points)
		if err != nil {
			return err
		}
		panel.Draw(tiles.At(canvas, i%tiles.Cols, i/tiles.Cols))
	}
	var out bytes.Buffer
	if _, err := svg.WriteTo(&out); err != nil {
		return err
	}
	return os.WriteFile(path, out.Bytes(), 0o666)
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

func drawHeading(canvas draw.Canvas, title string, series []string) {
	at := vg.Point{X: 6, Y: canvas.Max.Y - lineHeight/2}
	canvas.FillText(style(13), at, title)
	at.Y -= lineHeight
	for i, name := range series {
		canvas.SetColor(palette[i%len(palette)])
		canvas.Fill(vg.Rectangle{Min: at.Sub(vg.Point{Y: 5}), Max: at.Add(vg.Point{X: 10, Y: 5})}.Path())
		canvas.FillText(style(11), at.Add(vg.Point{X: 14}), name)
		at.X += 30 + style(11).Width(name)
	}
}

func (r *Result) panel(metric Metric, series, points []string) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.X.Label.Text = metric.Label, r.Axis
	for _, s := range []*text.Style{&p.Title.TextStyle, &p.X.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label} {
		s.Font = style(10).Font
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 225}
	p.Add(grid)
	bar := groupWidth / float64(len(series))
	for _, c := range r.Cases {
		f, ok := c.Figures[metric.Key]
		if !ok {
			continue
		}
		place := slices.Index(series, c.Series)
		left := float64(slices.Index(points, c.At)) - groupWidth/2 + float64(place)*bar
		right := left + 0.92*bar
		box, err := plotter.NewPolygon(plotter.XYs{{X: left}, {X: left, Y: f.Median}, {X: right, Y: f.Median}, {X: right}})
		if err != nil {
			return nil, err
		}
		box.Color, box.Width = palette[place%len(palette)], 0
		spread, err := plotter.NewLine(plotter.XYs{{X: (left + right) / 2, Y: f.Min}, {X: (left + right) / 2, Y: f.Max}})
		if err != nil {
			return nil, err
		}
		p.Add(box, spread)
	}
	p.NominalX(points...)
	p.X.Min, p.X.Max, p.Y.Min = -0.5, float64(len(points))-0.5, 0
	return p, nil
}
