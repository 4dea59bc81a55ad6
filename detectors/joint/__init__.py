"""`joint`, the detector that judges an asset's sensors together."""
