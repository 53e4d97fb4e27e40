"""From a plan to sized pods, routes, enrolment and quotas, and what to say of each service."""
