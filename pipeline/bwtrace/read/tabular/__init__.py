"""Tables of probes or packets, as CSV or Parquet."""
