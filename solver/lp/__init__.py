"""The paper's linear programs (Sections III and IV): built, solved by HiGHS, and exported."""

from braidcast.solver.lp.export import export_lp
from braidcast.solver.lp.solve import primal_model, solve_lp
from braidcast.solver.lp.theorem import distance_ratio

__all__ = ["distance_ratio", "export_lp", "primal_model", "solve_lp"]
