import { isDeepStrictEqual } from "node:util";
import { ServiceError } from "../http/errors.ts";
import { pageOf, requestMarker } from "../http/markers.ts";
import { jsonReply, type Reply } from "../http/messages.ts";
import { draftDisk, draftSnapshot, sizeInBytes } from "./create.ts";
import { describeAccepted, describeDisk, observeDisk } from "./describe.ts";
import { growDisk, invalidParameter, notAllowed, notFound, resourceId } from "./model.ts";
import type { Disk, DiskBody, Operation } from "./model.ts";
import { requestJson, requestOrigin, startOperation, type ArmContext } from "./operations.ts";

export function getResource({ world, target }: ArmContext): Reply {
  return jsonReply(200, observeDisk(world.compute.find(target)));
}

export function getVirtualMachine({ world, target }: ArmContext): Reply {
  const machine = world.compute.machines.get(resourceId(target).toLowerCase());
  if (!machine) throw notFound(target);
  return jsonReply(200, machine);
}

export function listResources({ world, request, target }: ArmContext): Reply {
  const group = target.resourceGroup && `${target.resourceGroup}/`;
  const prefix = `/subscriptions/${target.subscription}/resourceGroups/${group}`.toLowerCase();
  const items = [...world.compute.disks]
    .filter(([key, disk]) => disk.kind === target.kind && key.startsWith(prefix))
    .map(([key, disk]) => ({ key, disk }))
    .sort((a, b) => (a.key < b.key ? -1 : 1));
  const marker = requestMarker(request.query);
  const { page, nextMarker } = pageOf(items, marker, world.settings.listPageSize);

  const query = new URLSearchParams(request.query);
  query.set("marker", nextMarker);
  return jsonReply(200, {
    value: page.map(({ disk }) => observeDisk(disk)),
    nextLink: nextMarker
      ? `${requestOrigin(request)}${request.path}?${query.toString()}`
      : undefined,
  });
}

/** Creates a disk or snapshot, or updates the one that is there. */
export function putResource(context: ArmContext): Reply {
  const { world, request, target } = context;
  const body = requestBody(context);
  if (!body.location) {
    throw new ServiceError(400, "LocationRequired", "The location property is required.");
  }
  const existing = world.compute.get(resourceId(target));
  if (existing) return update(context, existing, { ...body, tags: body.tags ?? {} });

  if (!/^[a-z\d]([\w.-]{0,78}\w)?$/i.test(target.name)) {
    throw invalidParameter(`The entity name '${target.name}' is invalid.`);
  }
  const disk =
    target.kind === "disks"
      ? draftDisk(world, target, body, request.query.get("api-version")!)
      : draftSnapshot(world, target, body);
  const create = (operation: Operation) => {
    world.compute.add(disk).creation = operation;
    operation.output = () => describeDisk(disk);
  };
  return startOperation(context, disk, create, describeAccepted(disk));
}

export function patchResource(context: ArmContext): Reply {
  return update(context, context.world.compute.find(context.target), requestBody(context));
}

export function deleteResource(context: ArmContext): Reply {
  const { compute } = context.world;
  const disk = compute.get(resourceId(context.target));
  if (!disk) return { status: 204 };
  if (disk.grant) {
    throw notAllowed(
      `There is an active shared access signature outstanding for ${disk.name}. ` +
        "Call EndGetAccess before deleting it.",
    );
  }
  if (disk.managedBy) throw notAllowed(`Disk ${disk.name} is attached to VM ${disk.managedBy}.`);
  return startOperation(context, disk, () => compute.disks.delete(disk.id.toLowerCase()));
}

function update(context: ArmContext, disk: Disk, body: DiskBody): Reply {
  const { creationData, diskSizeGB, ...others } = body.properties ?? {};
  if (body.location && body.location !== disk.location) {
    const message = `The resource '${disk.name}' already exists in location '${disk.location}'.`;
    throw new ServiceError(409, "InvalidResourceLocation", message);
  }
  const origin = (data: typeof creationData, incremental = false) => [
    data?.createOption,
    data?.sourceResourceId?.toLowerCase(),
    data?.uploadSizeBytes,
    incremental,
  ];
  const before = origin(disk.properties.creationData, disk.properties.incremental);
  if (creationData && !isDeepStrictEqual(origin(creationData, others.incremental), before)) {
    const message = "Changing property 'creationData' is not allowed.";
    throw new ServiceError(409, "PropertyChangeNotAllowed", message);
  }

  const change = (operation: Operation) => {
    if (diskSizeGB && disk.kind === "disks" && !disk.awaitsUpload) {
      growDisk(disk, sizeInBytes(diskSizeGB));
    }
    Object.assign(disk.properties, others);
    disk.tags = body.tags ?? disk.tags;
    disk.sku = body.sku?.name ?? disk.sku;
    operation.output = () => describeDisk(disk);
  };
  return startOperation(context, disk, change, describeAccepted(disk));
}

function requestBody({ request }: ArmContext): DiskBody {
  const body = requestJson<DiskBody>(request);
  const tags = Object.entries(body.tags ?? {});
  if (tags.length > 50) throw new ServiceError(400, "TooManyTags", "At most 50 tags are allowed.");
  for (const [name, value] of tags) {
    if (name.length > 512 || /[<>%&\\?/]/.test(name)) {
      throw new ServiceError(400, "InvalidTagNameCharacters", `The tag name '${name}' is invalid.`);
    }
    if (value.length > 256) {
      throw new ServiceError(400, "InvalidTagValueLength", `The value of '${name}' is too long.`);
    }
  }
  return { ...body, location: body.location?.toLowerCase().replaceAll(" ", "") };
}
