"""The sizes past which input is refused. The manual's limits page explains them."""

MAX_TICKS = 2**62
# A stage's time, its cold start and its effects each stay below this, so no sum leaves 64 bits.
MAX_STAGE_TICKS = 2**58
MAX_ROUNDS = 2**60

MAX_JOBS = 100_000
MAX_STEPS = 2_000_000
MAX_SETTINGS = 4096
MAX_RESOURCES = 256
MAX_LANES = 2**22
MAX_ALL_LANES = 2**25
MAX_QPU_LANES = 1024
MAX_OUTSTANDING = 4096
# Operations in flight at once in the compiled engine, and in its queue of those that wait long.
MAX_TOKENS = 2**22
MAX_WAITING = 2**24
# The same in the explicit engine, where it is about 3 GB.
MAX_BACKLOG = 10_000_000
MAX_PATCHES = 2**21
# Decoder steps after the first, and the decodes in one call.
MAX_LATER_STEPS = 8
MAX_BATCH = 4096
MAX_DISTANCE = 10_000
MAX_SEARCHED_DISTANCE = 201
MAX_EFFECTS = 32
MAX_RETRIES = 8
MAX_BINS = 65_536
MAX_REPLAYED = 2**20
MAX_PARTS = 1024
# In seconds. Measured times that give a round less than this, a few clock cycles, are doubted.
SHORTEST_ROUND = 1e-8
MAX_TRACE_ROWS = 500_000
MAX_CANDIDATES = 10_000_000
MAX_SEEDS = 1000

MAX_GATES = 10**15
MAX_FACTORIES = 100_000
MAX_ESTIMATED_CANDIDATES = 1000
# Of a machine that an estimate runs: its patches, and its results in two reaction times.
MAX_ESTIMATED_PATCHES, MAX_ESTIMATED_RESULTS = 2**16, 2**22

MAX_INSTRUCTIONS = 16_000_000
# With the last, no sum of lengths leaves 64 bits.
MAX_INSTRUCTION_CYCLES = 10**12
MAX_PROGRAM_ENTRIES = 100_000_000
# A route is one entry, and here each of its patches counts.
MAX_PATCH_USES = 1_000_000_000
MAX_COORDINATE = 999_999_999
MAX_SCHEDULE_BYTES = 2**32
MAX_PROGRAM_PATCHES = 65_536
# A patch has a lifetime from each first use to the next DISCARD.
MAX_LIFETIMES = 2**26
# No program is stopped with a backlog of up to this many strides, summed over its patches.
TOLERATED_STRIDES = 2**16
# Each volume of window, times each size of batch, has its own decode time.
MAX_CHARGES = 2**16
# The layout has five patches for each.
MAX_QUBITS = MAX_PROGRAM_PATCHES // 5
# A step takes 40 bytes.
MAX_CIRCUIT_STEPS = 8_000_000
MAX_DECLARED_BITS = 1_000_000
# Of the measurements on which one qubit's Pauli frame depends, the latest are kept.
MAX_FRAME_BITS = 64
