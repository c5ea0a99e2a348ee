"""The StreamingQEC paper's eight studies, repeated. Run them with `python -m experiments`."""
