// Publishes two models, predicts with them, and calls each JSON route that is about models.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { answerOf, api, report } from "./client.js";

type Sale = {
  price: number | null;
  rooms: number;
  lift: boolean;
  town: string | null;
  sold: string | null;
  photo: number[];
};

const given: { files: Record<string, string[]>; rows: Sale[] } = JSON.parse(process.argv[3]);
const rows = given.rows;

for (const [name, files] of Object.entries(given.files)) {
  for (const [index, file] of files.entries()) {
    // The body is not JSON, so its serializer gives the file's bytes.
    const published = await answerOf(
      api.POST("/v1/models/{name}/versions", {
        params: { path: { name } },
        headers: { "Content-Type": "application/octet-stream" },
        body: file,
        bodySerializer: (path) => readFileSync(path),
      }),
    );
    assert.deepEqual([published.version, published.live], [index + 1, 1]);
  }
}

const value = { path: { name: "value" } };
const grade = { path: { name: "grade" } };

const values = await answerOf(
  api.POST("/v1/models/{name}/predict", { params: value, body: { rows, interval: 0.9 } }),
);
const grades = await answerOf(
  api.POST("/v1/models/{name}/predict", { params: grade, body: { rows, probabilities: true } }),
);
const probabilities: number[][] = grades.probabilities ?? [];
const low: number[] = values.low ?? [];
const high: number[] = values.high ?? [];

const described = await answerOf(api.GET("/v1/models/{name}", { params: grade }));
assert.deepEqual(described.versions[0].classes, grades.classes);
const page = await answerOf(api.GET("/v1/models"));
assert.deepEqual(page.models.map((model) => model.name), ["grade", "value"]);

const promoted = await answerOf(
  api.PUT("/v1/models/{name}/live", { params: value, body: { version: 2 } }),
);
const later = await answerOf(
  api.POST("/v1/models/{name}/predict", { params: value, body: { rows } }),
);
assert.deepEqual([values.version, promoted.live, later.version], [1, 2, 2]);

const retired = { path: { name: "value", version: values.version } };
assert((await api.DELETE("/v1/models/{name}/versions/{version}", { params: retired })).response.ok);
assert((await api.DELETE("/v1/models/{name}", { params: value })).response.ok);

report({
  values: values.predictions,
  low,
  high,
  later: later.predictions,
  grades: grades.predictions,
  classes: grades.classes,
  probabilities,
});
