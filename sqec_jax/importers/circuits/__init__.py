"""A Qiskit circuit becomes steps (`gates`), and steps become lattice surgery (`layout`).

`steps`, `layout`, `surgery` and `angles` need no Qiskit, so a saved circuit opens without it.
"""
