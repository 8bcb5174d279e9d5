units: phones
states: 3
targets: phone  # or state
tie_sp: false
skips: false
