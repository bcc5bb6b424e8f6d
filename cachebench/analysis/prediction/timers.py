"""The former home of `plan_timers`."""

from cachebench.analysis.timers import plan_timers as plan_timers
