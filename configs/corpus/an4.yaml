_target_: dsr.data.an4.an4
root: null
