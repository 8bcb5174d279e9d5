units: words
states: 16
targets: pseudo_phoneme  # the network's classes: pseudo_phoneme (4 states each), state, or phone (a whole unit)
tie_sp: false            # whether `sp` is the middle state of `sil`
skips: false             # whether every second state may be left out, for long frames
