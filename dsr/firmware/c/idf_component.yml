version: "1.0.0"
description: The client half of a distributed speech recogniser
