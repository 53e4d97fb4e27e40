"""The kube-scheduler extender, which holds whole pods to the quotas that the operator publishes."""
