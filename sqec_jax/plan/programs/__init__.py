"""A program as arrays: what each instruction waits for, and what its windows are charged."""
