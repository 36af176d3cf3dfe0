import { MAX_SPEC_BYTES } from "../../api/validate.ts";

/** For the spec of an object, for each file that it mounts, and for a container's scripts together. */
export const MAX_SOURCE_LENGTH = 2 * MAX_SPEC_BYTES;
export const TOO_LARGE = `is larger than ${MAX_SOURCE_LENGTH / 1024} KiB, too much for a server`;
