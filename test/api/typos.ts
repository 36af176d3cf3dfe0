import fc from "fast-check";

/** Valid text after up to three slips, each of which puts one of `pieces`, or nothing, in place of 0 to 2 characters. */
export function withTypos(valid: fc.Arbitrary<string>, pieces: string[]) {
  const slip = fc.tuple(fc.noBias(fc.nat(9999)), fc.nat(2), fc.constantFrom("", ...pieces));
  return fc.tuple(valid, fc.array(slip, { maxLength: 3 })).map(([original, slips]) =>
    slips.reduce((text, [place, length, piece]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + piece + text.slice(at + length);
    }, original),
  );
}

/** What a number can be mistaken for. */
export const NUMBER_SLIPS = [..."019.,-+e_ \n٣", "000", "9".repeat(20), "e999", "NaN", "0x"];
