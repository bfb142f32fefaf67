package config

// Histogram declares a histogram.
type Histogram struct {
	Columns List `yaml:"columns"`      // numbers or dates, which are put in buckets
	By      List `yaml:"by,omitempty"` // each combination has buckets of its own
	Joins   List `yaml:"joins,omitempty"`
	Buckets int  `yaml:"buckets,omitempty"`
	// Precision keeps a bucket's values within this share of its middle, whatever Buckets is.
	Precision Share `yaml:"precision,omitempty"`
}

// QuasiCube declares a quasi-cube.
type QuasiCube struct {
	Dimensions List    `yaml:"dimensions"`
	Measures   List    `yaml:"measures,omitempty"`
	Joins      List    `yaml:"joins,omitempty"`
	Threshold  Share   `yaml:"threshold,omitempty"`
	Levels     []Share `yaml:"levels,omitempty,flow"` // tighter thresholds, for tighter targets
}

// CubeHistograms declares histograms over the sub-cubes of a cube.
type CubeHistograms struct {
	Dimensions List  `yaml:"dimensions"`
	Measures   List  `yaml:"measures,omitempty"`
	Joins      List  `yaml:"joins,omitempty"`
	Error      Share `yaml:"error,omitempty"`
	Depth      int   `yaml:"depth,omitempty"` // the most dimensions that one query uses; 0 for all
}
