"""What stands between a policy and the pump: checks, alarms, orders, guard and authority."""
