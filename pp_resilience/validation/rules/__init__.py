"""An independent check of the rules that a plan claims to keep, by plain arithmetic on its tables."""

from .kinds import audit_plan, broken_rules, check_rules, true_costs

__all__ = ["audit_plan", "broken_rules", "check_rules", "true_costs"]
