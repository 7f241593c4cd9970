"""A cell simulated call by call in SimPy, with no ticks and none of this project's code."""

import random
import statistics

import simpy

STRETCHES = 20


class Station:
    """Secondary callers come at the rate 10, and each buys if its own value, from 0 to 10, allows.

    `price_for` is given the time left to each call in progress. Primary calls come at each of
    `primary_rates` in turn, for a time that is exponential with the mean `phase_length`.
    """

    def __init__(
        self, channels, primary_rates, penalty, price_for, length, preempts=False, phase_length=1
    ):
        self.channels, self.penalty, self.price_for, self.length = (
            channels,
            penalty,
            price_for,
            length,
        )
        self.primary_rates, self.phase, self.phase_length = primary_rates, 0, phase_length
        self.preempts, self.calls, self.income = preempts, {}, 0.0
        self.clock, self.chance = simpy.Environment(), random.Random(0)
        for process in (self.primary_callers(), self.secondary_callers(), self.phases()):
            self.clock.process(process)

    def phases(self):
        while True:
            yield self.clock.timeout(self.chance.expovariate(1 / self.phase_length))
            self.phase = (self.phase + 1) % len(self.primary_rates)

    def primary_callers(self):
        highest = max(self.primary_rates)
        while True:
            yield self.clock.timeout(self.chance.expovariate(highest))
            if self.chance.uniform(0, highest) < self.primary_rates[self.phase]:
                self.primary_call()

    def primary_call(self):
        if len(self.calls) == self.channels:
            secondary = [call for call, (_, is_primary) in self.calls.items() if not is_primary]
            if not self.preempts:
                self.income -= self.penalty
            elif secondary:  # if all calls are primary, the loss is not the seller's doing
                del self.calls[self.chance.choice(secondary)]
                self.income -= self.penalty
        if len(self.calls) < self.channels:
            self.connect(is_primary=True)

    def secondary_callers(self):
        while True:
            yield self.clock.timeout(self.chance.expovariate(10))
            if len(self.calls) < self.channels:
                price = self.price_for([end - self.clock.now for end, _ in self.calls.values()])
                if self.chance.uniform(0, 10) > price:
                    self.income += price
                    self.connect(is_primary=False)

    def connect(self, is_primary):
        length = self.length(self.chance)
        call = self.clock.timeout(length)
        self.calls[call] = self.clock.now + length, is_primary
        call.callbacks.append(lambda ended: self.calls.pop(ended, None))

    def income_rate(self, duration):
        """Revenue minus penalties per unit time, and its standard error."""
        self.clock.run(200)
        rates = []
        for _ in range(STRETCHES):
            self.income = 0.0
            self.clock.run(self.clock.now + duration / STRETCHES)
            rates.append(self.income * STRETCHES / duration)
        return statistics.mean(rates), statistics.stdev(rates) / STRETCHES**0.5


class Day:
    """A day that repeats, in hours. Secondary callers buy if their own value, from 0 to 10, allows.

    Primary calls come at each of `primary_rates` for an equal part of the day, and likewise each of
    `prices` holds a price for each occupancy. The totals are by the periods of `prices`.
    """

    def __init__(self, channels, primary_rates, secondary_rate, prices, call_length):
        self.channels, self.call_length, self.prices = channels, call_length, prices
        self.clock, self.chance, self.busy = simpy.Environment(), random.Random(0), 0
        self.clock.process(self.primary_callers(primary_rates))
        self.clock.process(self.secondary_callers(secondary_rate))

    def now_in(self, parts):
        return int(self.clock.now % 24 / 24 * len(parts))

    def primary_callers(self, rates):
        highest = max(rates)
        while True:
            yield self.clock.timeout(self.chance.expovariate(highest))
            if self.chance.uniform(0, highest) >= rates[self.now_in(rates)]:
                continue
            if self.busy == self.channels:
                self.blocked[self.now_in(self.prices)] += 1
            else:
                self.connect()

    def secondary_callers(self, rate):
        while True:
            yield self.clock.timeout(self.chance.expovariate(rate))
            period = self.now_in(self.prices)
            price = self.prices[period][self.busy] if self.busy < self.channels else None
            if price is not None and self.chance.uniform(0, 10) > price:
                self.revenue[period] += price
                self.connect()

    def connect(self):
        self.busy += 1
        length = self.chance.expovariate(1 / self.call_length)
        self.clock.timeout(length).callbacks.append(self.hang_up)

    def hang_up(self, call):
        self.busy -= 1

    def next_day(self):
        """Each period's blocked primary calls, and its revenue."""
        self.blocked, self.revenue = [0] * len(self.prices), [0.0] * len(self.prices)
        self.clock.run(self.clock.now + 24)
        return self.blocked, self.revenue


LENGTHS = {
    "exponential": lambda chance: chance.expovariate(1),
    "fixed": lambda chance: 1.0,
    "lognormal": lambda chance: chance.lognormvariate(-0.72, 1.2),  # mean 1, deviation 1.8
}
