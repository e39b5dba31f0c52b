"""One run of each shipped scenario, for all the tests that only read it."""

from functools import cache

from mpcsim import sim

run = cache(sim.run)
