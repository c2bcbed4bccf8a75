"""Processes and payoffs as a user would write them, with no hints."""

import math

import torch

import lightning_amer as la


class Formula(la.Payoff):
    def __init__(self, formula):
        self.formula = formula

    def forward(self, spot):
        return self.formula(spot)


class OwnCholesky(la.Process):
    """Lognormal assets that correlate their normals themselves."""

    def __init__(self, volatilities, correlation):
        super().__init__([100] * len(volatilities), 0.05)
        matrix = torch.full((self.assets, self.assets), correlation).fill_diagonal_(1)
        self.volatilities, self.root = torch.tensor(volatilities), torch.linalg.cholesky(matrix)

    def step(self, state, start, end, noise):
        deviation = self.volatilities.to(state) * math.sqrt(end - start)
        normals = noise @ self.root.to(state).T
        return state * (self.log_growth(start, end, state) + deviation * normals - deviation**2 / 2).exp()


class CommonVariance(la.Process):
    """Assets that share one lognormal volatility, which has a normal of its own."""

    extra_state = ("volatility",)

    def __init__(self, assets):
        super().__init__(100, 0.05, assets=assets)
        self.factors = assets + 1

    def initial_state(self):
        return torch.cat([self.spot, self.spot.new_tensor([0.2])])

    def step(self, state, start, end, noise):
        root = math.sqrt(end - start)
        deviation = torch.cat([state[:, -1:].expand(-1, self.assets), 0.5 + 0 * state[:, -1:]], 1) * root
        growth = torch.nn.functional.pad(self.log_growth(start, end, state), (0, 1))
        return state * (growth + deviation * noise - deviation**2 / 2).exp()


class CommonJump(la.Process):
    """Assets that all fall by a third at once, when one further normal is large."""

    def __init__(self, assets):
        super().__init__(100, 0.05, assets=assets)
        self.factors = assets + 1

    def step(self, state, start, end, noise):
        chance, deviation = -math.expm1(start - end), 0.2 * math.sqrt(end - start)
        fall = 1 - (torch.special.ndtr(noise[:, -1:]) < chance) / 3
        diffusion = (self.log_growth(start, end, state) + deviation * noise[:, :-1] - deviation**2 / 2).exp()
        return state * diffusion * fall / (1 - chance / 3)
