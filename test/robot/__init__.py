"""A mock robot in closed loop with the simulator and the real nodes. Read `mission.py` first."""
