export { cancel } from "./cancel.js";
export { EchoCanceller } from "./canceller.js";
export { UnechoError } from "./checks.js";
export { EchoCancellerNode, RAW_MIC } from "./node.js";
