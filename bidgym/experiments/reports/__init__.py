"""Reports: one self-contained HTML page for runs, a sweep or a reproduced paper."""
