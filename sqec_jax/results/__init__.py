"""From an engine's outcome to numbers: metrics, records, columns and traces.

It may import `engines` and the layers below it.
"""
