"""Small models in four simulation libraries, each in the style of that library's tutorial.

Three are the same queue, with a choice of service rate. In the fourth, agents pass money around.
"""

import random

import ciw
import mesa
import numpy as np
import salabim as sim
import simpy

MINUTES = 60


def simpy_day(rate, rng):
    """Draws from the global `random`."""

    def customer(env, desk):
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(rate))
        times.append(env.now - arrived)

    def source(env, desk):
        while True:
            yield env.timeout(random.expovariate(1))
            env.process(customer(env, desk))

    env, times = simpy.Environment(), []
    env.process(source(env, simpy.Resource(env, capacity=1)))
    env.run(until=MINUTES)
    return {"time": np.mean(times), "served": len(times)}


def simpy_with_fixed_seed(rate, rng):
    random.seed(42)
    return simpy_day(rate, rng)


def salabim_day(rate, seed):
    class Customer(sim.Component):
        def process(self):
            self.request(desk)
            self.hold(sim.Exponential(rate=rate).sample())
            times.tally(env.now() - self.creation_time())

    env = sim.Environment(trace=False, random_seed=seed)
    desk, times = sim.Resource("desk"), sim.Monitor("times")
    sim.ComponentGenerator(Customer, iat=sim.Exponential(1))
    env.run(till=MINUTES)
    return {"time": times.mean(), "served": times.number_of_entries()}


def salabim_with_default_seed(rate, seed):
    """Unless it is given another, an `Environment` seeds `random` with one number every time."""
    return salabim_day(rate, None)


def ciw_day(rate, seed):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate=1)],
        service_distributions=[ciw.dists.Exponential(rate=rate)],
        number_of_servers=[1],
    )
    ciw.seed(seed)
    queue = ciw.Simulation(network)
    queue.simulate_until_max_time(MINUTES)
    times = [each.waiting_time + each.service_time for each in queue.get_all_records()]
    return {"time": np.mean(times), "served": len(times)}


class Trader(mesa.Agent):
    def __init__(self, model):
        super().__init__(model)
        self.wealth = 2

    def trade(self):
        if self.wealth and self.random.random() < self.model.generosity:
            self.random.choice(self.model.traders).wealth += 1
            self.wealth -= 1


class Market(mesa.Model):
    def __init__(self, generosity, seed=None):
        super().__init__(seed=seed)
        self.generosity = generosity
        self.traders = list(Trader.create_agents(model=self, n=20))

    def step(self):
        self.agents.shuffle_do("trade")


def mesa_market(generosity, seed):
    model = Market(generosity, seed=seed)
    for _ in range(10):
        model.step()
    return np.std(model.agents.get("wealth"))


def mesa_without_seed(generosity, seed):
    return mesa_market(generosity, None)
