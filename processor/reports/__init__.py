"""What commands write: HTML reports and CSV files."""
