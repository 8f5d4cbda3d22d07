# The long runs of the simulation.

SESSIONS ?= 1000000

.PHONY: simulate

simulate:
	SESSIONS=$(SESSIONS) $(CARGO) test --profile checked -p zmodem-core --test simulation -- --nocapture

# The tests of files watch the order of syncs, and make them fail.
.PHONY: strace
test-ready test-core: strace
strace:
	mk/need strace:strace
