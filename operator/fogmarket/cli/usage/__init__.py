"""`fogmarket usage`: what each team held, was due and waited for, read from Prometheus."""
