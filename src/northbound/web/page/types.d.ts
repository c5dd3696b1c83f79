// What the agent sends: view.rs, and nodes of ebb-graceful-shutdown.yang.

interface View {
  probes: { sent: number; lost: number; looped: number } | null;
  routers: Router[];
  links: Link[];
}

interface Router {
  id: string;
  name: string;
  position: { latitude: number; longitude: number } | null;
  member: number | null;
  requests: DrainRequest[] | null;
  starting: boolean;
}

type Link = [End, End];

interface End {
  router: string;
  interface: string | null;
  cost: number | null;
  port: string | null;
  rate: number | null;
  capacity: number | null;
}

interface Blocker {
  message: string;
}

interface DrainRequest {
  name: string;
  description?: string;
  node?: boolean;
  mode?: string;
  state?: { phase: string; step?: string; forced?: boolean; blocker?: Blocker[]; interface?: { name: string }[] };
}

interface MaintenanceRecord {
  id: number;
  request: string;
  target: string;
  description?: string;
  "requested-by": string;
  started: string;
  ended?: string;
  event?: { number: number; time: string; phase?: string; step?: string; detail?: string }[];
}

interface Preview {
  blocker?: Blocker[];
  loops: "impossible" | "avoided" | "possible";
  link?: { name: string; neighbor?: string; step?: { cost: number }[] }[];
  "route-count": number;
  unreachable?: string[];
  "cut-off-router"?: string[];
  detour?: { from: string; to: string; hop: { router: string }[] }[];
  "lsp-count": number;
  lsp?: { fate: string }[];
  load?: { interface: string; utilization?: number; "utilization-after"?: number }[];
  caveat?: string[];
}

// The page's own.

interface Point {
  x: number;
  y: number;
}

/** A router, or one end of a link. */
interface Choice {
  router: string;
  link: number | null;
}
