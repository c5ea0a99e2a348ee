"""OpenQASM 2 and 3 as the steps of a circuit. `files` is the way in, and chooses the parser."""
