version: "2"

run:
  timeout: 10m
  build-tags: [manual]

linters:
  default: standard
  enable:
    - bidichk # text that reads otherwise than it compiles
    - copyloopvar
    - durationcheck
    - errorlint # errors wrap an errno, so == and %v lose it
    - misspell
    - nolintlint
    - unconvert
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        # A buffered writer keeps its error for Flush; a message has nowhere to send one.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
