// For the scripts of the page and the inbox; scripts/lint_client runs it.
const browser = `AudioContext AudioWorkletNode AudioWorkletProcessor OfflineAudioContext URL URLSearchParams WebAssembly
  WebSocket addEventListener clearInterval clearTimeout devicePixelRatio document fetch getComputedStyle
  isSecureContext location matchMedia navigator performance registerProcessor sessionStorage setInterval setTimeout`;
const markup = ["innerHTML", "outerHTML", "insertAdjacentHTML"];

export default [
  {
    languageOptions: { globals: Object.fromEntries(browser.split(/\s+/).map((name) => [name, "readonly"])) },
    rules: {
      eqeqeq: "error",
      "max-len": ["error", 120],
      "no-eval": "error",
      "no-restricted-properties": ["error", ...markup.map((property) => ({ property, message: "Text stays text." }))],
      "no-shadow": "error",
      "no-undef": "error",
      "no-unreachable": "error",
      "no-unused-private-class-members": "error",
      "no-unused-vars": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
];
