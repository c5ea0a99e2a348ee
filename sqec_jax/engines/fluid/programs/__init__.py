"""The fluid model of programs: a longest path over the instructions, with no event in time order.

`walk.py` lays a program out as steps and `terms.py` reads the machine. `path.py` takes the steps,
`windows.py` times each patch's windows, and `estimate.py` adds the queues for lanes.
"""
