_target_: dsr.data.read5k.read5k
root: null
