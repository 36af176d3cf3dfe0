# A patch for Argo CD's own ConfigMap. Without it, Argo CD takes every server for healthy.
# Merge its one key into argocd-cm. A suspended or paused server shows as Suspended, which holds back later sync waves.
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
  namespace: argocd
data:
  resource.customizations.health.sparkconnect.dev_SparkConnectServer: |
    if obj.metadata.deletionTimestamp ~= nil then
      return {status = "Progressing", message = "Being deleted."}
    end
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return {status = "Progressing", message = "Waiting for the operator to see this spec."}
    end

    local conditions, holding = status.conditions or {}, {}
    local message = "Waiting for the operator to report."
    for index = 1, #conditions do
      local condition = conditions[index]
      if condition.status == "True" then holding[condition.type] = condition end
      if condition.type == "Ready" then message = condition.message end
    end

    if status.phase == "Paused" then
      return {status = "Suspended", message = message}
    elseif holding.Stalled then
      return {status = "Degraded", message = holding.Stalled.message}
    elseif not holding.Ready then
      return {status = "Progressing", message = message}
    elseif status.phase == "Suspended" then
      return {status = "Suspended", message = message}
    end
    -- What users do on a server must not fail a sync, so these two change only the message.
    local note = holding.Degraded or holding.RestartPending
    return {status = "Healthy", message = note and note.message or message}
