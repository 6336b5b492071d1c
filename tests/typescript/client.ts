// What the programs share. Each takes the server's URL and a JSON input, and prints a JSON result.

import createClient from "openapi-fetch";
import type { paths } from "./sorfd.js";

export const api = createClient<paths>({ baseUrl: process.argv[2] });

const called = new Set<string>();
api.use({
  onRequest({ request, schemaPath }) {
    called.add(`${request.method} ${schemaPath}`);
  },
});

/** Return a call's answer, or throw its refusal. */
export async function answerOf<T>(call: Promise<{ data?: T; error?: unknown }>): Promise<T> {
  const { data, error } = await call;
  if (data === undefined) throw new Error(JSON.stringify(error));
  return data;
}

/** Print the results for the test to check, with the routes that were called. */
export function report(results: object): void {
  console.log(JSON.stringify({ ...results, called: [...called] }));
}
