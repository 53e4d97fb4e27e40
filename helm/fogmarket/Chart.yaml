apiVersion: v2
name: fogmarket
description: Share a cluster of unequal nodes between teams, by market equilibrium.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [scheduling, quota, edge, fairness]
