// The parts of the API's documents that the dashboard reads. Only the type checker loads this.

/**
 * @typedef {{offset: number, length: number}} Range
 * @typedef {"viewer" | "operator" | "admin"} Role
 * @typedef {{name: string, role: Role, disks: string[] | null, version: string}} Caller
 * @typedef {"locked" | "unlocked" | "always_unlocked"} Lock
 * @typedef {Range & {id: number, label: string | null, read_lock: Lock, write_lock: Lock,
 *   key_stored: boolean, auto_unlock?: boolean}} Band
 * @typedef {{vendor: string | null, model: string | null, serial: string | null}} Identity
 */

/**
 * @typedef {object} Disk
 * @property {string} id
 * @property {string} kind
 * @property {string} state
 * @property {string | null} error
 * @property {string} path
 * @property {number} size
 * @property {number} sector_size
 * @property {number} slab_size
 * @property {number} slab_alignment
 * @property {boolean} activated
 * @property {string} band_provider
 * @property {string | null} nbd_uri
 * @property {Identity} identity
 * @property {{trim: boolean, secure_trim: boolean, allocation: boolean,
 *   allocation_source: string | null}} capabilities
 */

/**
 * @typedef {{kind: string, name: string}} DriveUser
 * @typedef {Identity & {path: string, transport: string | null, size: number, read_only: boolean,
 *   opal: boolean | null, discard_max_bytes: number, users: DriveUser[],
 *   partitions: {users: DriveUser[]}[], disk: string | null}} Drive
 * @typedef {{summary: string, loses_data: boolean, lost_bytes: number}} Step
 * @typedef {{loses_data: boolean, steps: Step[], warnings?: string[]}} Plan
 * @typedef {{id: string, action: string, disk: string | null, caller: string, state: string,
 *   done_bytes: number, total_bytes: number, cancel_requested: boolean, created_at: string}} Job
 * @typedef {{id: number, time: string, caller: string, action: string, disk: string | null,
 *   detail: string | null, outcome: string, code: string | null, count: number}} AuditEntry
 * @typedef {{id: number, time: string, caller: string, method: string, disk: {id: string},
 *   band: {id: number, label: string | null} | null, ranges: Range[],
 *   evidence: {statement: string}, signature: string}} Receipt
 * @typedef {{id: string, size: number, state: string, activated: boolean,
 *   bands: Band[]}} FleetDisk
 * @typedef {{name: string, state: string, url: string, fingerprint: string, version: string,
 *   labels: Record<string, string>, updated: string, disks: FleetDisk[], truncated: boolean}} Host
 */

export {};
