from jaxmode.algorithms.paper import mode_de as adaptive
