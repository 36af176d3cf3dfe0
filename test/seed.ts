import fc from "fast-check";

// A property that names no seed would otherwise try other values on each run.
fc.configureGlobal({ seed: 1 });
