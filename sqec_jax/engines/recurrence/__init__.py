"""The job loop, the certificate and differentiation, which `scan` and `events` share.

Together they are one JAX program, which runs the modes `scan`, `recurrence` and `certified`.
"""
