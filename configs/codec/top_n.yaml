_target_: dsr.channel.TopN
n: 4
bits: 5
curve: exponential  # level = ceil(a exp(b x - c)); or `log`, for even steps in log probability down to `smallest`
a: null             # null spreads all levels over 0..1
b: -4.0
c: 0.0
smallest: 1.0e-4
