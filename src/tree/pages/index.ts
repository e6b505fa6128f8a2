// All that the tree knows of paging. A `FileMap` holds one directory's files, wherever they are kept. One tree's maps
// share a `PageSpace`. A `Pin` keeps the pages as they are, for a view or a savepoint.
export { FileMap } from "./file-map.js";
export { PageSpace } from "./page-space.js";
export type { Pin } from "./pins.js";
