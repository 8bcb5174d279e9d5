# `digits` when its recordings are present, and otherwise `synthetic`.
_target_: dsr.data.corpora.synthetic.digits_or_synthetic
