package check

import "github.com/inodefs/inodefs/fsys/check/internal/survey"

// A Report is what Run found and did. Its fields and methods are with [survey.Report]:
//
//	go doc github.com/inodefs/inodefs/fsys/check/internal/survey.Report
type Report = survey.Report

// A Place is where on a volume something is. Its fields are with [survey.Place].
type Place = survey.Place

// A Finding is one fault, or one step of a repair. Its fields are with [survey.Finding].
type Finding = survey.Finding

// A LostRange is part of a file whose data is gone. Its fields are with [survey.LostRange].
type LostRange = survey.LostRange

// Progress says how far one stage of the work has come. Its fields are with
// [survey.Progress].
type Progress = survey.Progress
