# The long runs of the simulation.

SESSIONS ?= 1000000

.PHONY: simulate

simulate:
	SESSIONS=$(SESSIONS) $(CARGO) test --profile checked -p zmodem-core --test simulation -- --nocapture
