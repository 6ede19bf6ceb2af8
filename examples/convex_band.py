"""Shares a digital uplink's band with CVXPY, so that the slowest sender is as fast as can be."""

import cvxpy as cp
import numpy as np

import fdjax


class EvenRates(fdjax.exchange.Controller):
    """Maximises min_k s_k ln(1 + SNR_k / s_k), over shares s that add up to 1."""

    on_host = True

    def decide(self, view):
        share = cp.Variable(len(view.snr))
        rates = -cp.rel_entr(share, share + view.snr.astype(float))
        cp.Problem(cp.Maximize(cp.min(rates)), [cp.sum(share) <= 1]).solve(solver=cp.CLARABEL)
        return self, fdjax.exchange.Decision(share=np.clip(share.value, 1e-9, 1))
