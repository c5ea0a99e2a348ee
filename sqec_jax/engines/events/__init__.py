"""The event engine: any table of operations, at a cost logarithmic in what is in flight.

Its rules are written as ordinary loads, stores, branches and loops over `memory.Memory`.
"""
