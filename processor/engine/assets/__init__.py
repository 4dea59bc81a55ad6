"""The rules that need a whole asset: detectors of rows, and any rule with `only_when`."""
