# All that the coordinator knows of the members. run.py makes the tokens.
members:
  - name: demo/video
    budget: 2
    tokenFile: video.token
    nodeSelector:
      matchLabels: {zone: edge}
  - {name: demo/cache, budget: 1, tokenFile: cache.token}
  - {name: demo/batch, budget: 1, tokenFile: batch.token}
  - {name: demo/sensors, budget: 1, tokenFile: sensors.token}
